name: SPH

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - name: Make room for the window
        if: runner.os == 'Windows'
        run: Set-DisplayResolution -Width 1920 -Height 1080 -Force
      - name: Tests, linters and the wheel
        if: runner.os == 'Linux'
        run: bash .ci/run
      - name: Tests
        if: runner.os != 'Linux'
        run: python packaging/start.py --test -q

  downloads:
    if: github.ref_type == 'tag' || github.event_name == 'workflow_dispatch'
    needs: tests
    strategy:
      fail-fast: false
      matrix:
        # The oldest Linux on offer: a bundle needs at least the glibc that it was built on.
        os: [ubuntu-22.04, windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: NSIS, and room for the window
        if: runner.os == 'Windows'
        run: |
          choco install nsis --yes --no-progress
          Set-DisplayResolution -Width 1920 -Height 1080 -Force
      - run: python packaging/bundle.py
      - run: python packaging/check_bundle.py
      - uses: actions/upload-artifact@v5
        with:
          name: sph-${{ runner.os }}
          path: dist/sph-*-*-*
          if-no-files-found: error
          compression-level: 0

  release:
    if: github.ref_type == 'tag'
    needs: downloads
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          path: dist
          merge-multiple: true
      - name: Draft a release with the three downloads
        run: gh release create "$GITHUB_REF_NAME" dist/* --draft --verify-tag --repo "$GITHUB_REPOSITORY" --title "SPH $GITHUB_REF_NAME" --notes ""
        env:
          GH_TOKEN: ${{ github.token }}
