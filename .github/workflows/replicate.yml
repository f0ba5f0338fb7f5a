# Replicate the application and verify it: from BLS itself each week, and from the archive when
# ci.yml calls this.
name: Replication

on:
  schedule:
    - cron: "23 6 * * 1"
  workflow_dispatch:
  workflow_call:
    inputs:
      source:
        type: string
        required: true

permissions:
  contents: read

jobs:
  replicate:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      SOURCE: ${{ inputs.source || 'bls' }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make .venv/run
      - run: .venv/bin/python .ci/replicate.py "$SOURCE" --out build/replication
        env:
          BLS_CONTACT: ${{ secrets.BLS_CONTACT || vars.BLS_CONTACT }}
      - name: Keep the page and the exhibits
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v6
        with:
          name: replication-from-${{ env.SOURCE }}
          path: |
            build/replication/results/*/index.html
            build/replication/results/*/paper
            build/replication/results/*/tables
            build/replication/results/*/figures
            build/replication/logs/verify.log
