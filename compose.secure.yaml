# Makes the cluster of compose.yaml ask for a token, and encrypts all between its daemons.
# docs/operations.md says how to make the three files.
#
#   docker compose -f compose.yaml -f compose.secure.yaml up -d --wait

x-secured: &secured
  environment:
    SLUICE_INSECURE: "false"
    SLUICE_SECRET_FILE: /run/secrets/secret
    SLUICE_TOKEN_FILE: /run/secrets/token
    SLUICE_READ_TOKEN_FILE: /run/secrets/read-token
  secrets: [secret, token, read-token]

services:
  reneg: *secured
  store1: *secured
  store2: *secured
  store3: *secured
  shuffle1: *secured
  shuffle2: *secured
  query: *secured

secrets:
  secret:
    file: ${SLUICE_SECRETS:-./secrets}/secret
  token:
    file: ${SLUICE_SECRETS:-./secrets}/token
  read-token:
    file: ${SLUICE_SECRETS:-./secrets}/read-token
