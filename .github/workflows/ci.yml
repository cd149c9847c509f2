name: ci
on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.server }}
    strategy:
      fail-fast: false
      matrix:
        # MariaDB is the one of the image's Debian.
        include:
          - { server: MariaDB 10.11, image: "node:22-bookworm" }
          - { server: MariaDB 11.8, image: "node:22-trixie" }
          - { server: MySQL 5.7, image: "node:22-bookworm", flags: --mysql 5.7 }
          - { server: MySQL 8.0, image: "node:22-bookworm", flags: --mysql 8.0 }
          - { server: MySQL 8.4, image: "node:22-bookworm", flags: --mysql 8.4 }
    runs-on: ubuntu-latest
    timeout-minutes: 20
    # The runner's own MySQL packages conflict with MariaDB's.
    container: ${{ matrix.image }}
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released versions from their commits.
          fetch-depth: 0
      # In a container, the checkout belongs to another user, and git would not read it.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - if: matrix.flags
        uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: scripts/test ${{ matrix.flags }}

  release:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - run: scripts/release
      - run: gh release create "$GITHUB_REF_NAME" dist/release/* --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
