// Package compat holds only tests, which keep the two promises of CONTRIBUTING.md.
//
//	baseline/   the names that have been released
//	testdata/   data as each format wrote it, never to be changed
package compat
