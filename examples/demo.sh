#!/bin/sh
# Two agents, a refused read, a policy swapped while the host runs, and the
# audit trail of it all. Needs cortex on PATH; `make demo` sees to that.
set -eu
unset CORTEX_CONFIG CORTEX_DATA_DIR CORTEX_ADDR CORTEX_TOKEN CORTEX_AGENT_ID CORTEX_DATABASE_URL

dir=$(mktemp -d) host=
trap '[ -z "$host" ] || { kill "$host" && wait "$host"; }; rm -rf "$dir"' EXIT
trap 'exit 1' INT TERM PIPE
cd "$dir"

say() { printf '\n# %s\n' "$*"; }

show() {
	printf '$'
	for word; do
		case $word in *' '*) printf " '%s'" "$word" ;; *) printf ' %s' "$word" ;; esac
	done
	echo
}

run() { show "$@" && "$@"; }

cat >cortex.toml <<'END'
[access]
mode = "rbac"
roles_file = "roles.yaml"
END
cat >roles.yaml <<'END'
agents:
  kai: {role: agent}
  scout: {role: agent}
END
cat >open-desks.yaml <<'END'
roles:
  agent:
    grants:
      l1_working_memory: [read, search, write:own]
END

say "Start a host. Its stock policy lets an agent read only its own working memory."
cortex serve --grpc-addr 127.0.0.1:0 --http-addr 127.0.0.1:0 2>host.log &
host=$!
until [ -s data/grpc.addr ]; do
	kill -0 "$host" 2>/dev/null || { host= && cat host.log && exit 1; }
	sleep 0.1
done
run cortex status

say "kai writes something down."
set -- cortex --agent kai node create --collection l1_working_memory --kind note --title "The deploy key is old" --body "Rotate it before Friday."
show "$@"
id=$("$@")
echo "$id"

say "scout may not read it."
status=0
run cortex --agent scout node get "$id" 2>&1 || status=$?
echo "exit status $status"
[ "$status" = 3 ]

say "The operator swaps the policy. The host keeps running."
run cat open-desks.yaml
run cortex plugin load rbac roles --plugin-config open-desks.yaml --reason "agents share their desks"

say "Now scout may."
run cortex --agent scout node get "$id"

say "All of it is in the audit log, newest first, where an edit would show."
run cortex audit
run cortex audit verify
