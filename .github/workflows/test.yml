# The README's commands on each system. This workflow has been checked with actionlint, but has not
# been run.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os != 'Windows'
        run: make demo
      - if: runner.os != 'Windows'
        run: make test
      - if: runner.os == 'Windows'
        run: python -m pip install ".[test]"
      - if: runner.os == 'Windows'
        run: python -m pytest -n auto --dist loadfile
