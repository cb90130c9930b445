// Package guard holds the tests that protect what is released, and the shape of the source tree.
//
// Its testdata has two baselines, which `make baseline` renews at a release: command-line.txt lists the commands, flags and
// the fields of their JSON and CSV, and go-api.zip has the exported Go names as apidiff records them.
package guard
