// Package plugins holds the stock policies, one package each, written with sdk
// like anyone's. It has no code of its own. Its tests run the policies, the
// scaffolds and the C guest as modules, in the real sandbox.
package plugins
