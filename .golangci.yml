version: "2"

run:
  build-tags: [libsecp256k1, drill]

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - exhaustive
    - gocognit
    - gocritic
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    depguard:
      # The layers of docs/architecture.md. Each rule lists what its packages may
      # import of this module. Tests may import anything.
      rules:
        # Layer 0
        base:
          list-mode: lax
          files:
            - "${base-path}/internal/base/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: base knows nothing of the domain
        # Layer 1
        formats:
          list-mode: lax
          files:
            - "${base-path}/internal/httpx/**"
            - "${base-path}/internal/keys/**"
            - "${base-path}/internal/rdf/**"
            - "!$test"
            - "!${base-path}/internal/keys/jose/josetest/**"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: layer 1 imports only itself and base
        # Layer 2
        identity:
          list-mode: lax
          files:
            - "${base-path}/bridge/**"
            - "${base-path}/didresolver/**"
            - "${base-path}/webid/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/nostr/nip98
            - github.com/nostrpod/nostrpod/internal/nostr/signed
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: identity knows nothing of pods, the relay or accounts
        # Layers 1 to 4, the Nostr side
        nostr:
          list-mode: lax
          files:
            - "${base-path}/internal/nostr/**"
            - "${base-path}/relay/**"
            - "!$test"
            - "!${base-path}/internal/nostr/relayclient/relaytest/**"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/nostr/
            - github.com/nostrpod/nostrpod/relay/internal/
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: the Nostr side never imports the pod side or a higher layer
        # Layers 3 and 4, the pod side
        pods:
          list-mode: lax
          files:
            - "${base-path}/internal/podfs/**"
            - "${base-path}/pod/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/podfs
            - github.com/nostrpod/nostrpod/pod/internal/
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: the pod side never imports the Nostr side or a higher layer
        # Layer 5
        account:
          list-mode: lax
          files:
            - "${base-path}/internal/account/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/account
            - github.com/nostrpod/nostrpod/internal/nostr/
            - github.com/nostrpod/nostrpod/internal/podfs
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: account logic imports no front end, store or wiring
        # Layer 6
        front-ends:
          list-mode: lax
          files:
            - "${base-path}/internal/api/**"
            - "${base-path}/internal/web/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/account
            - github.com/nostrpod/nostrpod/internal/nostr/
            - github.com/nostrpod/nostrpod/internal/podfs
            - github.com/nostrpod/nostrpod/internal/api/signin
            - github.com/nostrpod/nostrpod/internal/web$
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: front ends share only signin and the page layout, and never import the store
        # Layer 7
        store:
          list-mode: lax
          files:
            - "${base-path}/internal/store/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/account
            - github.com/nostrpod/nostrpod/internal/nostr/
            - github.com/nostrpod/nostrpod/internal/podfs
            - github.com/nostrpod/nostrpod/internal/api/
            - github.com/nostrpod/nostrpod/internal/store
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: the store implements the interfaces of lower layers
        # Layer 7
        client:
          list-mode: lax
          files:
            - "${base-path}/internal/client/**"
            - "!$test"
          allow:
            - github.com/nostrpod/nostrpod/internal/base/
            - github.com/nostrpod/nostrpod/internal/httpx/
            - github.com/nostrpod/nostrpod/internal/keys/
            - github.com/nostrpod/nostrpod/internal/rdf
            - github.com/nostrpod/nostrpod/bridge
            - github.com/nostrpod/nostrpod/didresolver
            - github.com/nostrpod/nostrpod/webid
            - github.com/nostrpod/nostrpod/internal/account
            - github.com/nostrpod/nostrpod/internal/nostr/
            - github.com/nostrpod/nostrpod/internal/podfs
          deny:
            - pkg: github.com/nostrpod/nostrpod/
              desc: the commands reach a server over the network
        # This rule and the next also cover folders that no layer lists yet.
        wiring:
          list-mode: lax
          files:
            - $all
            - "!$test"
            - "!${base-path}/cmd/**"
            - "!${base-path}/internal/server/**"
            - "!${base-path}/internal/store/**"
            - "!${base-path}/internal/testkit/**"
          deny:
            - pkg: github.com/nostrpod/nostrpod/internal/store
              desc: only the wiring and the commands know which store is used
            - pkg: github.com/nostrpod/nostrpod/internal/server
              desc: only the wiring and the commands know which store is used
        test-helpers:
          list-mode: lax
          files:
            - $all
            - "!$test"
            - "!${base-path}/internal/testkit/**"
            - "!${base-path}/internal/server/servertest/**"
            - "!${base-path}/internal/keys/jose/josetest/**"
            - "!${base-path}/internal/nostr/relayclient/relaytest/**"
          deny:
            - pkg: github.com/nostrpod/nostrpod/internal/testkit
              desc: this is for tests
            - pkg: github.com/nostrpod/nostrpod/internal/server/servertest
              desc: this is for tests
            - pkg: github.com/nostrpod/nostrpod/internal/keys/jose/josetest
              desc: this is for tests
            - pkg: github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest
              desc: this is for tests
        # The doctor and the S3 store are HTTP clients.
        no-http:
          list-mode: lax
          files:
            - "${base-path}/internal/podfs/**"
            - "${base-path}/internal/account/**"
            - "${base-path}/internal/store/**"
            - "!${base-path}/internal/account/doctor/**"
            - "!${base-path}/internal/store/blob/**"
            - "!$test"
          deny:
            - pkg: net/http
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/cors
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/endpoint
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/header
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/jsonbody
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/problem
              desc: these layers take no request and choose no status; refuse with a fault.Error
            - pkg: github.com/nostrpod/nostrpod/internal/httpx/transfer
              desc: these layers take no request and choose no status; refuse with a fault.Error
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
