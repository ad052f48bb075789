// Package containers tests what is shipped: the image of the real Dockerfile,
// compose.yaml, the Helm chart, and clusters of containers under faults.
//
// It needs root, a local Docker, docker-compose, helm, nftables and iproute2. A
// missing one skips the package, or fails it when CI=true. Nothing is pulled:
// the builder image is made from the local Go toolchain, and kept for next time.
//
// The tests run in a network namespace of their own, from which only published
// ports can be reached, as on a desktop whose Docker is in a virtual machine.
//
//	make e2e E2E='-run TestFaults/store/pause -artifacts'
//
// With -artifacts, a failure leaves the daemons' whole logs and stacks behind.
// Files named harness_* hold what the tests share, and load_* the workloads.
package containers
