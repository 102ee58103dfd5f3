name: Test

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  test:
    name: Lint, types and the tests that need no real data
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      BPBENCH_CHROMIUM: /usr/bin/google-chrome
      PYTEST_ADDOPTS: -rfEs # also list each test that skipped, with its reason
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Check for a browser, so that its tests do not skip
        run: '"$BPBENCH_CHROMIUM" --version'
      # The real test data is not distributed. With CI set, the tests that need it would fail, not skip.
      - name: Test
        run: |
          echo "::notice::The tests on real data do not run here. Run .ci/run where that data is."
          env -u CI make test
