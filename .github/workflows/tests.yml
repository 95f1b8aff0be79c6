# The README's test command on three systems. Of these, only Linux has been run so far.
# Tests on real data are skipped, since those data are not part of the project.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, bin: bin }
          - { os: macos-latest, bin: bin }
          - { os: windows-latest, bin: Scripts }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      BIN: ${{ matrix.bin }}
      OMP_NUM_THREADS: "1" # the tests run one process a core
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install and run the tests
        shell: bash
        run: python3 -m venv .venv && ".venv/$BIN/pip" install -e ".[test]" && ".venv/$BIN/pytest" -n 2
