version: v2
modules:
  - path: api
lint:
  use:
    - STANDARD
    - COMMENT_MESSAGE
    - COMMENT_RPC
    - COMMENT_SERVICE
  ignore_only:
    RPC_REQUEST_RESPONSE_UNIQUE:
      - api/sluice/peer/v1/reneg.proto # the two Link methods are one protocol
breaking:
  use:
    - FILE
