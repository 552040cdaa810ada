slot: rbac
config: config.yaml
cases:
  - name: an editor updates a todo of their own
    input:
      subject: &morty CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
      action: can_update_todo
      resource: {type: todo, attributes: {ownerID: morty@the-citadel.com}}
    expect: {effect: allow, code: editor}
  - name: but not another's
    input:
      subject: *morty
      action: can_update_todo
      resource: {type: todo, attributes: {ownerID: beth@the-smiths.com}}
    expect: {effect: no_rule, code: no_permission}
  - name: a stranger reads nothing
    input: {subject: birdperson, action: can_read_todos, resource: todo}
    expect: {effect: no_rule, code: unknown_user}
