package config

import (
	"errors"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// refuseSecret rewords the error for an unknown key that looks as if it holds
// a secret: no other spelling of it would be right either.
func refuseSecret(err error) error {
	unknown, ok := errors.AsType[*textfile.UnknownKeyError](err)
	if !ok {
		return err
	}
	path := strings.ToLower(unknown.Path)
	key := strings.NewReplacer("_", "", "-", "").Replace(strings.ToLower(unknown.Value.Key))
	var remedy string
	switch {
	case strings.HasPrefix(path, "plugins."):
		return err
	case strings.HasPrefix(path, "server.tls.") && strings.HasSuffix(key, "key"):
		remedy = "name the key's file in server.tls.key_file"
	case strings.HasPrefix(path, "storage.") && strings.Contains(key, "pass"):
		remedy = "put the whole URL in CORTEX_DATABASE_URL, or use PGPASSWORD or a .pgpass file"
	case strings.Contains(key, "pass"):
		remedy = "set CORTEX_ENCRYPTION_PASSPHRASE"
	case strings.HasSuffix(key, "token"), strings.HasSuffix(key, "tokens"):
		remedy = "set CORTEX_OPERATOR_TOKEN, or make an agent's token with `cortex token create`"
	case strings.HasSuffix(key, "key"), strings.HasSuffix(key, "secret"), strings.HasPrefix(path, "security.") && strings.Contains(key, "key"):
		remedy = "set CORTEX_ENCRYPTION_KEY or CORTEX_ENCRYPTION_KEY_FILE"
	default:
		return err
	}
	return unknown.Value.Errorf("%s: keys and other secrets never stand in the config file: remove the line and %s", unknown.Path, remedy)
}

// refusePEM catches a private key that was pasted where a path belongs.
func refusePEM(k *checker, key, value string) {
	if strings.Contains(value, "PRIVATE KEY") {
		k.failf(key, "keys and other secrets never stand in the config file: remove this private key")
	}
}
