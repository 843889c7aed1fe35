# From the top of the repository:
#   docker build -f docker/Dockerfile -t adaptive-newton .
#   docker run --rm --shm-size=512m -v "$PWD/results:/app/results" adaptive-newton
FROM python:3.12-slim-bookworm

# DOLFINx compiles forms at run time. OSMesa lets PyVista render without a display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev libosmesa6 make \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /app
COPY . .
RUN make install

ENV PATH=/app/.venv/bin:$PATH
CMD ["make", "demo"]
