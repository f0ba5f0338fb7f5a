# Written by `tvhte init --ci`, and yours to edit. On each push, GitHub runs the study again and fails
# if its numbers differ from those in tvhte.lock.yaml.
name: Verify the study

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  STUDY: <study> # the folder in which you run tvhte, from the repository's root
  CONFIG: <config> # from that folder

jobs:
  verify:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5

      # Without a lock, verify would only compare two runs with each other.
      - name: Look for the lock
        run: |
          if [ ! -f "$STUDY/tvhte.lock.yaml" ]; then
            echo "::error::$STUDY/tvhte.lock.yaml is missing. Make it with" \
              "'tvhte replicate lock --configfile $CONFIG', and commit it."
            exit 1
          fi

      - uses: actions/setup-python@v6
        with:
          python-version: <python>

      # tvhte is on no package index, so do not install it by its name.
      - name: Install the versions that you used
        run: python -m pip install --requirement .github/tvhte/requirements.txt .github/tvhte/*.whl

      # If your data are not in the repository, add a step here that fetches them.

      # Whoever can read the repository can read this job's log and artefacts, and both can show units.
      - name: Find out whether the data may be shared
        id: data
        shell: python
        run: |
          import os
          from pathlib import Path

          import yaml

          config = yaml.safe_load(Path(os.environ["STUDY"], os.environ["CONFIG"]).read_bytes())
          terms = [entry.get("provenance") or {} for entry in config.get("datasets", {}).values()]
          shared = all(each.get("share") in (True, None) for each in terms)
          with open(os.environ["GITHUB_OUTPUT"], "a", encoding="utf-8") as output:
              print(f"shared={str(shared).lower()}", file=output)

      - name: Run the study and verify it
        env:
          SHARED: ${{ steps.data.outputs.shared }}
          CONTACT: ${{ secrets.BLS_CONTACT }} # only for data from BLS
        run: |
          cd "$STUDY"
          verify() {
            tvhte replicate verify --configfile "$CONFIG" ${CONTACT:+--config "contact=$CONTACT"}
          }
          if [ "$SHARED" = true ]; then
            verify
          elif verify >/dev/null 2>&1; then
            echo "::notice::The study is verified. A dataset has 'share: false', so no results are kept."
          else
            echo "::error::The run failed. A dataset has 'share: false', so its messages are hidden." \
              "To see them, run 'tvhte replicate verify --configfile $CONFIG' on your own machine."
            exit 1
          fi

      - name: Keep the page and the exhibits
        if: ${{ !cancelled() && steps.data.outputs.shared == 'true' }}
        uses: actions/upload-artifact@v6
        with:
          name: results
          path: |
            <prefix>results/*/index.html
            <prefix>results/*/paper
            <prefix>results/*/tables
            <prefix>results/*/figures
            <prefix>logs/verify.log
