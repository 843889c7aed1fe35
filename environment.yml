# conda env create -f environment.yml && conda activate adaptive-newton && pip install .
name: adaptive-newton
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - openmpi
  - petsc4py
  - slepc4py
  - c-compiler
  - h5py
  - pip
