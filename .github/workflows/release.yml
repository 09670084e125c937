# Builds a wheel and an archive of the command for each system, runs the README's job with each, and attaches them to a
# draft release. It publishes to no package index.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, wheel: x86_64-unknown-linux-gnu, command: x86_64-unknown-linux-gnu.2.17 }
          - { runner: ubuntu-24.04-arm, wheel: aarch64-unknown-linux-gnu, command: aarch64-unknown-linux-gnu.2.17 }
          - { runner: macos-15-intel, wheel: x86_64-apple-darwin, command: x86_64-apple-darwin }
          - { runner: macos-15, wheel: aarch64-apple-darwin, command: aarch64-apple-darwin }
          - { runner: windows-2025, wheel: x86_64-pc-windows-msvc, command: x86_64-pc-windows-msvc }
          - { runner: windows-11-arm, wheel: aarch64-pc-windows-msvc, command: aarch64-pc-windows-msvc }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"

      - name: Build the archive
        uses: taiki-e/upload-rust-binary-action@v1
        id: archive
        with:
          bin: hyperblocker
          target: ${{ matrix.command }}
          archive: $bin-$target
          include: README.md,LICENSE-APACHE,LICENSE-MIT
          checksum: sha256
          locked: true
          dry-run: true
      - name: Run the README's job from the archive
        env:
          ARCHIVE: ${{ steps.archive.outputs.zip || steps.archive.outputs.tar }}
          CHECKSUM: ${{ steps.archive.outputs.sha256 }}
        run: |
          python -c "import shutil, sys; shutil.unpack_archive(sys.argv[1], 'unpacked')" "$ARCHIVE"
          unpacked/hyperblocker dedupe rules/customers.csv -o expected.csv
          mkdir dist && mv "$ARCHIVE" "$CHECKSUM" dist

      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.wheel }}
          manylinux: "2014"
          args: --release --strip --manifest-path python/Cargo.toml --out wheels --target-dir target/wheel
      - name: Run the README's job from the wheel
        run: |
          python -m pip install --no-deps wheels/*.whl
          hyperblocker dedupe rules/customers.csv | cmp - expected.csv
          cp wheels/*.whl dist

      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.wheel }}
          path: dist

  draft:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
