name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      # The linters' findings differ between versions, so this fixes the release.
      image: debian:12
      # The debuggers need ptrace, and scripts/chroot needs to mount.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
