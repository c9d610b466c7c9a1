name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 1 * *" # new releases of the dependencies can break an unchanged package

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last one becomes the default.
          python-version: |
            3.13
            3.11
          cache: pip
      - run: bash .ci/run
