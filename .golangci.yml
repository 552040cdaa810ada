version: "2"

run:
  tests: true
  build-tags: [soak, realdata, tinygotest]

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asciicheck
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - gosec
    - intrange
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign

  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gosec:
      excludes:
        - G103 # unsafe: the SDK hands guest memory to the host
        - G104 # errcheck does this
        - G115 # integer conversions: it cannot see the bounds checks, and flags every one
        - G204 # the CLI runs compilers
        - G304 # the operator names the files
        - G702 # as G204, by taint
        - G703 # as G304, by taint
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-keys-type
        - name: error-naming
        - name: error-return
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: time-equal
        - name: unreachable-code
        - name: var-naming

    # Imports point one way: cmd -> host -> storage, host -> abi, plugins -> sdk -> abi.
    # Tests may reach further, to check a package against the real thing.
    depguard:
      rules:
        abi:
          files: ["${config-path}/abi/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        api:
          files: ["${config-path}/abi/cortexv1/**", "${config-path}/sdk/client/**", "!$test"]
          list-mode: strict
          allow: [$gostd, google.golang.org/, github.com/google/uuid, github.com/cortex-host/cortex/abi/cortexv1]
        sdk:
          files: ["${config-path}/sdk/**", "!${config-path}/sdk/client/**", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/cortex-host/cortex/abi$, github.com/cortex-host/cortex/sdk]
          deny:
            - { pkg: github.com/cortex-host/cortex/sdk/client, desc: a guest has no network }
        plugins:
          files: ["${config-path}/plugins/**", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/cortex-host/cortex/abi$, github.com/cortex-host/cortex/sdk$, github.com/cortex-host/cortex/plugins/]
        storage:
          files: ["${config-path}/storage/**", "!$test"]
          deny:
            - { pkg: github.com/cortex-host/cortex/abi, desc: storage knows nothing of policies or the API }
            - { pkg: github.com/cortex-host/cortex/sdk, desc: storage knows nothing of policies or the API }
            - { pkg: github.com/cortex-host/cortex/plugins, desc: storage knows nothing of policies or the API }
            - { pkg: github.com/cortex-host/cortex/host, desc: "the host imports storage, not the reverse" }
        host:
          files: ["${config-path}/host/**", "${config-path}/cmd/**", "!$test"]
          deny:
            - { pkg: github.com/cortex-host/cortex/plugins, desc: policy is only ever Wasm }
        wazero:
          files: ["$all", "!${config-path}/host/sandbox/**"]
          deny:
            - { pkg: github.com/tetratelabs/wazero, desc: only host/sandbox runs modules }
        prometheus:
          files: ["$all", "!${config-path}/host/internal/metrics/**", "!$test"]
          deny:
            - { pkg: github.com/prometheus, desc: "offer Stats() and let host/internal/metrics read it" }

  exclusions:
    generated: strict
    rules:
      # Tests use seeded randomness, made-up secrets and world-readable fixtures.
      - path: _test\.go
        linters: [gosec]
      - linters: [errcheck]
        source: '^\s*defer .*\.(Close|RemoveAll|Remove)\('
      # Outside internal/, every exported name needs its comment.
      - path: (^|/)(internal|testplugins|plugins)/
        text: "exported: exported"

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/cortex-host/cortex]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
