package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host"
	"github.com/cortex-host/cortex/storage"
)

func init() {
	register("security", generateKeyCommand, rotateKeyCommand, keyStatusCommand, rekeyCommand, encryptCommand)
}

func generateKeyCommand(a *app) *cobra.Command {
	var forRekey bool
	cmd := &cobra.Command{
		Use:   "generate-key",
		Short: "Print a random root key, as a line for the shell",
		Example: `cortex security generate-key > key.env
cortex security generate-key --new > new-key.env`,
		RunE: func(*cobra.Command, []string) error {
			name, key := "CORTEX_ENCRYPTION_KEY", storage.GenerateKey()
			if forRekey {
				name = "CORTEX_NEW_ENCRYPTION_KEY"
			}
			a.notef("Warning: keep this key safe, and apart from the data directory and its backups. Without it nothing encrypted under it can be recovered.")
			return a.printResult(map[string]string{"key": key}, "export %s=%s", name, key)
		},
	}
	cmd.Flags().BoolVar(&forRekey, "new", false, "name the variable that rekey reads the new key from")
	return cmd
}

func rotateKeyCommand(a *app) *cobra.Command {
	var wait bool
	cmd := &cobra.Command{
		Use:   "rotate-key",
		Short: "Add a data key to a running host, and re-seal old records",
		Long: `Add a data key, which seals everything from now on. The host re-seals older
records in the background, goes on after a restart, and then drops the old keys.
The root key stays the same: rekey changes that.`,
		Example: `cortex security rotate-key --wait --reason "yearly rotation"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			service, err := stub(a, cortexv1.NewSecurityServiceClient)
			if err != nil {
				return err
			}
			status, err := service.RotateKey(cmd.Context(), &cortexv1.RotateKeyRequest{})
			for err == nil && wait && status.GetResealing() {
				time.Sleep(100 * time.Millisecond)
				if status, err = service.GetKeyStatus(cmd.Context(), &cortexv1.GetKeyStatusRequest{}); err != nil {
					a.notef("The key was added. The host goes on re-sealing whenever it runs: see `cortex security status`.")
				}
			}
			if err != nil {
				return err
			}
			if err := a.printResult(status, "Data key %d seals from now on. Re-sealing is %s.", status.GetKey(), resealing(status)); err != nil || status.GetDamaged() == 0 {
				return err
			}
			return exitFailed
		},
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "return only when re-sealing has ended")
	return cmd
}

func resealing(status *cortexv1.KeyStatus) string {
	switch {
	case status.GetResealing():
		return "under way"
	case status.GetDamaged() > 0:
		return "done but for damaged records, which the host's log names, so the old keys stay"
	default:
		return "done"
	}
}

func keyStatusCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show a running host's data key, and how far re-sealing has come",
		Example: "cortex security status",
		RunE: func(cmd *cobra.Command, _ []string) error {
			service, err := stub(a, cortexv1.NewSecurityServiceClient)
			if err != nil {
				return err
			}
			status, err := service.GetKeyStatus(cmd.Context(), &cortexv1.GetKeyStatusRequest{})
			if err != nil {
				return err
			}
			return a.printFields(status, "Data key", fmt.Sprint(status.GetKey()), "Created", when(status.GetCreatedAt()),
				"Seals", fmt.Sprint(status.GetSeals()), "Old keys", fmt.Sprint(status.GetOldKeys()), "Re-sealing", resealing(status))
		},
	}
}

func rekeyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "rekey",
		Short: "Change the root key, while no host runs",
		Long: `Rewrite the store under a new root key and a fresh data key. Give the present key
as usual, and the new one in CORTEX_NEW_ENCRYPTION_KEY,
CORTEX_NEW_ENCRYPTION_KEY_FILE or CORTEX_NEW_ENCRYPTION_PASSPHRASE. It needs room
for the new store beside the old one.`,
		Example: `cortex security rekey --reason "the key was on a lost laptop"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.copyStore("Rekeying", func(store host.Stopped) (storage.Copied, error) { return store.Rekey(cmd.Context()) })
			if err != nil {
				return err
			}
			a.notef("Give the host the new key from now on. Backups taken before still need the old one.")
			return a.printResult(copyResultOf(c), "Rekeyed %s.", copiedText(c))
		},
	}
}

func encryptCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "encrypt",
		Short: "Encrypt a plain store, while no host runs",
		Long: `Rewrite a plain store under the key in CORTEX_ENCRYPTION_KEY,
CORTEX_ENCRYPTION_KEY_FILE or CORTEX_ENCRYPTION_PASSPHRASE. It needs room for the
new store beside the old one.`,
		Example: "cortex security encrypt",
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.copyStore("Encrypting", func(store host.Stopped) (storage.Copied, error) { return store.Encrypt(cmd.Context()) })
			if err != nil {
				return err
			}
			if !a.loaded.Security.Encryption {
				a.notef("Set `encryption = true` under [security] before you start the host.")
			}
			a.notef("What was written before stays readable: backups, exports, audit sink files, a compile cache outside the data directory, and the disk blocks that the old store freed.")
			return a.printResult(copyResultOf(c), "Encrypted %s.", copiedText(c))
		},
	}
}
