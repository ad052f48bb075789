//go:build race

package sim_test

// The race detector is ten times slower, so `make test` runs all schedules without it too.
const schedules = 40
