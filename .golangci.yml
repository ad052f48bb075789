version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    # Imports run one way:
    #   cmd > internal/cli > internal/web > internal/frontend > client, services > daemons > internal > api
    # Tests may reach upward. A name is a prefix unless it ends in "$".
    depguard:
      rules:
        api:
          list-mode: lax
          files: ["${config-path}/api/**", "!$test"]
          allow: [github.com/sluicedb/sluice/api/]
          deny:
            - {pkg: github.com/sluicedb/sluice/, desc: api imports nothing else of ours}
        internal:
          list-mode: lax
          files: ["${config-path}/internal/**", "!${config-path}/internal/cli/**", "!${config-path}/internal/web/**", "!${config-path}/internal/frontend/**", "!$test"]
          deny:
            - &web {pkg: github.com/sluicedb/sluice/internal/web, desc: only the CLI imports the page}
            - &cli {pkg: github.com/sluicedb/sluice/internal/cli, desc: only cmd imports the CLI}
            - &client {pkg: github.com/sluicedb/sluice/client, desc: the SDK is a higher layer}
            - &services {pkg: github.com/sluicedb/sluice/services, desc: services is a higher layer}
            - &shuffle {pkg: github.com/sluicedb/sluice/shufflesvc, desc: reach a daemon through its API}
            - &reneg {pkg: github.com/sluicedb/sluice/renegsvc, desc: reach a daemon through its API}
            - &store {pkg: github.com/sluicedb/sluice/storesvc, desc: reach a daemon through its API}
            - &query {pkg: github.com/sluicedb/sluice/querysvc, desc: reach a daemon through its API}
        shufflesvc:
          list-mode: lax
          files: ["${config-path}/shufflesvc/**", "!$test"]
          deny: [*cli, *web, *client, *services, *reneg, *store, *query]
        renegsvc:
          list-mode: lax
          files: ["${config-path}/renegsvc/**", "!$test"]
          deny: [*cli, *web, *client, *services, *shuffle, *store, *query]
        storesvc:
          list-mode: lax
          files: ["${config-path}/storesvc/**", "!$test"]
          deny: [*cli, *web, *client, *services, *shuffle, *reneg, *query]
        querysvc:
          list-mode: lax
          files: ["${config-path}/querysvc/**", "!$test"]
          deny: [*cli, *web, *client, *services, *shuffle, *reneg, *store]
        services:
          list-mode: lax
          files: ["${config-path}/services/**", "!$test"]
          deny: [*cli, *web, *client]
        client:
          list-mode: lax
          files: ["${config-path}/client/**", "!$test"]
          deny:
            - *cli
            - *web
            - {pkg: github.com/sluicedb/sluice/services, desc: the SDK must not link a server}
            - {pkg: github.com/hashicorp/memberlist, desc: the SDK must not link gossip}
            - {pkg: go.etcd.io/, desc: the SDK must not link etcd}
        cli:
          list-mode: lax
          files: ["${config-path}/internal/cli/**", "!$test"]
          deny: [*shuffle, *reneg, *store, *query]
        web:
          list-mode: lax
          files: ["${config-path}/internal/web/**", "!$test"]
          deny: [*cli, *services, *shuffle, *reneg, *store, *query]
        frontend:
          list-mode: lax
          files: ["${config-path}/internal/frontend/**", "!$test"]
          deny: [*cli, *web, *services, *shuffle, *reneg, *store, *query]
    revive:
      rules:
        - name: package-comments
  exclusions:
    rules:
      - linters: [errcheck]
        source: '^\s*defer .*\.Close\(\)'
      - linters: [errcheck]
        text: 'Error return value of `fmt\.Fprint(f|ln)?` is not checked'
      # By the convention of package io, EOF is never wrapped.
      - linters: [errorlint]
        source: '[=!]= io\.EOF'
        text: ^comparing

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
