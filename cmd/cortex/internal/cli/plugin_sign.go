package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/textfile"
)

func init() { register("plugin", pluginSignCommand) }

// signResult is the JSON of `plugin sign`.
type signResult struct {
	PublicKey     string `json:"public_key"`
	KeyFile       string `json:"key_file"`
	SignatureFile string `json:"signature_file,omitempty"`
}

func pluginSignCommand(a *app) *cobra.Command {
	var result signResult
	var generate bool
	cmd := &cobra.Command{
		Use:   "sign [FILE]",
		Short: "Sign a module, or make a key to sign with",
		Long: `Writes FILE.sig, a detached Ed25519 signature. A host with the public key in
[plugins] trusted_keys runs only modules that come with one. Needs no host.`,
		Example: "cortex plugin sign --generate-key --key release.key\ncortex plugin sign policy.wasm --key release.key",
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 && !generate {
				return usagef("give FILE to sign, or --generate-key")
			}
			if generate {
				if err := generateSigningKey(&result); err != nil {
					return err
				}
				a.notef("Wrote %[1]s and %[1]s.pub. Keep the first off the host, and add to its config:\n\n[plugins]\ntrusted_keys = [%q]\n", result.KeyFile, result.PublicKey)
			}
			if len(args) == 0 {
				return a.printResult(result, "%s", result.PublicKey)
			}
			if err := signModule(args[0], &result); err != nil {
				return err
			}
			return a.printResult(result, "wrote %s, signed by %s", result.SignatureFile, result.PublicKey)
		},
	}
	cmd.Flags().StringVar(&result.KeyFile, "key", "", "the private key's `file`")
	cmd.Flags().BoolVar(&generate, "generate-key", false, "make the key first, and its public half as the same name with .pub")
	cmd.Flags().StringVarP(&result.SignatureFile, "output", "o", "", "the signature's `file` (default FILE.sig)")
	required(cmd, "key")
	return cmd
}

func generateSigningKey(result *signResult) error {
	private, public, err := signing.GenerateKey()
	if err != nil {
		return err
	}
	file, err := os.OpenFile(result.KeyFile, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists, and a key is never overwritten: name another file, or leave out --generate-key to sign with it", result.KeyFile)
	} else if err != nil {
		return err
	}
	_, err = file.Write(private)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	result.PublicKey = public.String()
	return writePublic(result.KeyFile+".pub", []byte(result.PublicKey+"\n"))
}

func signModule(path string, result *signResult) error {
	keyFile, err := textfile.ReadFile(result.KeyFile, signing.MaxSize)
	if err != nil {
		return fmt.Errorf("--key: %w; --generate-key makes one", err)
	}
	key, err := signing.ParsePrivateKey(keyFile)
	if err != nil {
		return fmt.Errorf("%s: %w", result.KeyFile, err)
	}
	module, err := textfile.ReadFile(path, largestUpload)
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(module, []byte("\x00asm")) {
		return fmt.Errorf("%s is not a WebAssembly module: sign what `cortex plugin build` wrote", path)
	}
	if result.SignatureFile == "" {
		result.SignatureFile = path + signing.Suffix
	}
	if sameFile(result.SignatureFile, path) || sameFile(result.SignatureFile, result.KeyFile) {
		return usagef("the signature would overwrite %s", result.SignatureFile)
	}
	result.PublicKey = signing.Public(key).String()
	return writePublic(result.SignatureFile, signing.Sign(key, module))
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

func writePublic(path string, data []byte) error {
	return os.WriteFile(path, data, 0o644) //nolint:gosec // the host's user must read it, and it is no secret
}
