package rpc

// A health check of ReadyService asks whether an ingest can start. If not, the
// trailer MissingTrailer says why.
const ReadyService, MissingTrailer = "ready", "sluice-missing-bin"
