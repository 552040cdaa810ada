slot: rbac
cases:
  - name: the owner may
    input: {subject: kai, action: write, resource: {type: notes, owner: kai}}
    expect: {effect: allow, code: owner, outputs: {owner: kai}}
  - name: another may not
    input: {subject: mira, action: write, resource: {type: notes, owner: kai}}
    expect: {effect: no_rule, code: not_owner}
  - name: nobody owns what has no owner
    input: {action: write, resource: notes}
    expect: {effect: no_rule}
  - name: a guest is denied
    input: {subject: {id: kai, roles: [agent, guest]}, action: read, resource: {type: notes, owner: kai}}
    expect: {effect: deny}
  - name: a config is refused
    config: {any: thing}
    expect: {config_error: takes no config}
