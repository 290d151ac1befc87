name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checks:
    name: ${{ matrix.parts }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # Every part of .ci/run is in one job. Parts that compile the same dependencies go together.
        parts:
          - format lockfiles clippy docs
          - features
          - benches fuzz
          - rust-version
          - stacks test
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/rust
        with:
          cache-name: ${{ matrix.parts }}
      - run: .ci/run ${{ matrix.parts }}

  sqlserver:
    name: SQL Server ${{ matrix.version }}, READ_COMMITTED_SNAPSHOT ${{ matrix.snapshot }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        version: ["2019", "2022"]
        snapshot: ["OFF", "ON"]
    services:
      sqlserver:
        image: mcr.microsoft.com/mssql/server:${{ matrix.version }}-latest
        env:
          ACCEPT_EULA: "Y"
          # This server lives for one job, and listens only on the runner's loopback.
          MSSQL_SA_PASSWORD: Throwaway-Passw0rd
        ports:
          - 127.0.0.1:1433:1433
        options: >-
          --health-cmd "/opt/mssql-tools18/bin/sqlcmd -C -U sa -P Throwaway-Passw0rd -Q 'SELECT 1'"
          --health-interval 5s
          --health-retries 36
    env:
      CARGO_INCREMENTAL: "0"
      SQLSERVER_URL: sqlserver://sa:Throwaway-Passw0rd@127.0.0.1:1433/guard?trust_server_certificate=true
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/rust
        with:
          cache-name: sqlserver
      - name: Create the database
        run: >-
          docker exec ${{ job.services.sqlserver.id }} /opt/mssql-tools18/bin/sqlcmd -b -C -U sa -P Throwaway-Passw0rd
          -Q "CREATE DATABASE guard; ALTER DATABASE guard SET READ_COMMITTED_SNAPSHOT ${{ matrix.snapshot }};"
      - run: cargo test --locked --package server-tests --test sqlserver live
