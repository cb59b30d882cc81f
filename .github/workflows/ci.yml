name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      cuda:
        description: The extra that suits the driver of the self-hosted GPU runner
        type: choice
        options: [cuda12, cuda13]
        default: cuda12

permissions:
  contents: read

jobs:
  checks:
    name: Tests, lint, manual and container recipes
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  # This job starts only by hand, so that a stranger's pull request does not start it. The runner needs Linux, an NVIDIA
  # driver, Python 3.11 or later, make and g++. Give it the label "gpu".
  gpu:
    name: Tests and benchmark on a GPU
    if: github.event_name == 'workflow_dispatch'
    runs-on: [self-hosted, linux, gpu]
    timeout-minutes: 90
    env:
      CUDA: ${{ inputs.cuda }}
    defaults:
      run:
        shell: bash # This sets pipefail, so that tee does not hide a failure.
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: make .venv/installed-test
      - run: .venv/bin/gpusar doctor | tee doctor.txt
      - name: Fail if the card cannot be used, because its tests would only be skipped
        run: .venv/bin/gpusar demo --backend cuda
      - run: make test
      - run: .venv/bin/gpusar bench | tee bench.txt
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: gpu-results
          path: |
            doctor.txt
            bench.txt
