#!/bin/sh
# Print the path of a Python that can run DOLFINx, or say what is missing.

if ! command -v "${CC:-cc}" >/dev/null 2>&1 && ! command -v gcc >/dev/null 2>&1; then
    echo "error: DOLFINx needs a C compiler. Install one, as with: apt install build-essential" >&2
    exit 1
fi

check='
import importlib.util, os, sys, sysconfig
if sys.version_info < (3, 12):
    sys.exit(1)
package = "python3.%d" % sys.version_info[1]
if not importlib.util.find_spec("ensurepip"):
    print("%s cannot make a virtual environment. Install %s-venv." % (sys.executable, package))
    sys.exit(2)
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print("%s has no C headers, which DOLFINx needs. Install %s-dev." % (sys.executable, package))
    sys.exit(2)
print(sys.executable)
'

if [ -n "$PYTHON" ]; then
    set -- "$PYTHON"
else
    set -- python3 python3.12 python3.13 python3.14 python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3 \
        "$HOME"/.local/share/uv/python/cpython-3.*/bin/python3
fi

missing="Python 3.12 or newer was not found. Install it, or name it: make PYTHON=/path/to/python"
for candidate in "$@"; do
    if answer=$("$candidate" -c "$check" 2>/dev/null); then
        echo "$answer"
        exit 0
    fi
    missing=${answer:-$missing}
done
echo "error: $missing" >&2
exit 1
