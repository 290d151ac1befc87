name: Rust
description: Installs stable Rust, and restores what the same job compiled in an earlier run.

inputs:
  cache-name:
    description: Jobs that give the same name share a cache.
    required: true

runs:
  using: composite
  steps:
    - id: rust
      shell: bash
      run: |
        rustup toolchain install stable --profile minimal --component clippy,rustfmt --no-self-update
        rustup default stable
        echo "version=$(rustc --version | cut -d ' ' -f 2)" >>"$GITHUB_OUTPUT"
    # No older cache stands in for a missing one: cargo deletes nothing, so it would only grow.
    - uses: actions/cache@v4
      with:
        path: |
          ~/.cargo/registry/index
          ~/.cargo/registry/cache
          target/debug
          target/oldest-rust
        key: ${{ runner.os }}-${{ steps.rust.outputs.version }}-${{ inputs.cache-name }}-${{ hashFiles('**/Cargo.lock', '**/Cargo.toml', '!target/**') }}
