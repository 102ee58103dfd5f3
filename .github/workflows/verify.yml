# This runs on strangers' pull requests. Keep it on `pull_request`, with read-only rights and no secrets,
# and never install or run anything from the folder `proposed`.
name: Verify entries

on:
  pull_request:
    paths: ["leaderboards/**"]

permissions:
  contents: read

jobs:
  verify:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: Recompute the scores, options: "" }
          - { name: Refit the methods, options: --refit }
    defaults:
      run:
        working-directory: base
    steps:
      - name: Get the base branch's code
        uses: actions/checkout@v5
        with:
          ref: ${{ github.event.pull_request.base.sha }}
          path: base
          persist-credentials: false
      # This is GitHub's trial merge, whose first parent is the base branch.
      - name: Get the pull request's boards
        uses: actions/checkout@v5
        with:
          path: proposed
          fetch-depth: 2
          sparse-checkout: leaderboards
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install --constraint constraints.txt '.[deep,onnx,tsfresh]'
      - run: bpbench data fetch ppg-bp
      - name: Verify
        env:
          OPTIONS: ${{ matrix.options }}
        run: python .github/verify_entries.py ../proposed $OPTIONS
