name: Demo on kind

on:
  workflow_dispatch:
    inputs:
      istio:
        description: The version of Istio
        default: 1.30.3
        required: true

permissions:
  contents: read

jobs:
  demo:
    runs-on: ubuntu-24.04 # comes with docker, kind and kubectl
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        form: [sidecar, envoyfilter, gateway-api, ambient]
    steps:
      - uses: actions/checkout@v6
      - name: Install istioctl
        working-directory: ${{ runner.temp }}
        env:
          VERSION: ${{ inputs.istio }}
        run: |
          archive=istioctl-$VERSION-linux-amd64.tar.gz
          curl --fail --silent --show-error --location --remote-name-all \
            "https://github.com/istio/istio/releases/download/$VERSION/$archive"{,.sha256}
          sha256sum --check "$archive.sha256"
          tar -xzf "$archive"
          echo "$PWD" >>"$GITHUB_PATH"
      - run: scripts/kind.sh "$FORM"
        env:
          FORM: ${{ matrix.form }}
