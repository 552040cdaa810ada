// Command stock links the stock policies into the one module that the binary
// embeds. It imports them only. `go generate ./internal/stock` builds it.
package main

import (
	_ "github.com/cortex-host/cortex/plugins/acl"
	_ "github.com/cortex-host/cortex/plugins/decay"
	_ "github.com/cortex-host/cortex/plugins/fairshare"
	_ "github.com/cortex-host/cortex/plugins/lfu"
	_ "github.com/cortex-host/cortex/plugins/lru"
	_ "github.com/cortex-host/cortex/plugins/matrix"
	_ "github.com/cortex-host/cortex/plugins/namespaces"
	_ "github.com/cortex-host/cortex/plugins/oldest"
	_ "github.com/cortex-host/cortex/plugins/roles"
)

func main() {}
