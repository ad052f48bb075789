//go:build !race

package sim_test

const schedules = 1000
