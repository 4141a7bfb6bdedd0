# A tag such as v1.2.3 publishes that version. docs/releasing.md says what must be set up first.
name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  ci:
    uses: ./.github/workflows/ci.yml
  release:
    needs: ci
    runs-on: ubuntu-latest
    environment: release
    permissions:
      contents: write
      packages: write
      id-token: write
    env:
      HOMEPAGE: ${{ github.server_url }}/${{ github.repository }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Check that the tag is the package's version
        run: grep -x "__version__ = \"${GITHUB_REF_NAME#v}\"" src/bayestx/__init__.py
      - name: Install Apptainer
        run: sudo add-apt-repository -y ppa:apptainer/ppa && sudo apt-get install -y apptainer
      - name: Give the Tool Shed this repository's address
        run: |
          echo "homepage_url: $HOMEPAGE" >>galaxy_wrappers/.shed.yml
          echo "remote_repository_url: $HOMEPAGE/tree/main/galaxy_wrappers" >>galaxy_wrappers/.shed.yml
      - run: make release APPTAINER='sudo apptainer'
      - name: Publish the image
        env:
          TOKEN: ${{ github.token }}
        run: |
          image=ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}
          echo "$TOKEN" | docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin
          docker tag "bayestx:${GITHUB_REF_NAME#v}" "$image"
          docker push "$image"
      - name: Publish the files
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          gh release create "$GITHUB_REF_NAME" --generate-notes dist/*
          mkdir python-packages
          cp dist/*.whl dist/*.tar.gz python-packages
      - uses: pypa/gh-action-pypi-publish@release/v1
        with:
          packages-dir: python-packages
      - name: Publish the Galaxy tools
        env:
          TOOL_SHED_KEY: ${{ secrets.TOOL_SHED_KEY }}
        run: >-
          build/release-tools/bin/planemo shed_update --shed_target toolshed
          --shed_key_from_env TOOL_SHED_KEY --force_repository_creation galaxy_wrappers
