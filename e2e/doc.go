// Package e2e tests Sluice from outside: a built binary, real processes on
// loopback, and other people's readers. It is a module of its own to keep
// DuckDB out of the product's go.mod. Run it with "make e2e", or one test with
// "make e2e E2E='-run TestFullDisk'".
//
// Files named harness_* hold what the tests share. A missing tool skips a test,
// or fails it when CI=true. Tests of real inputs skip where ../shared/data,
// seen from the repository's root, is absent.
package e2e
