slot: rbac
policy: matrix
config: config.yaml
cases:
  - name: a stock cell stays
    input: {subject: {id: kai, roles: [agent]}, action: write, resource: {type: l1_working_memory, owner: kai}}
    expect: {effect: allow, code: read_write_own, matched: [agent]}
  - name: own means the owner
    input: {subject: {id: kai, roles: [agent]}, action: read, resource: {type: l1_working_memory, owner: mira}}
    expect: {effect: no_rule, code: out_of_scope}
  - name: the config adds a collection
    input: {subject: {id: kai, roles: [agent]}, action: write, resource: {type: scratch, owner: kai}}
    expect: {effect: allow}
  - name: the config takes a cell away
    input: {subject: {id: kai, roles: [agent]}, action: read, resource: {type: credibility_scores, owner: kai}}
    expect: {effect: no_rule, code: no_permission}
  - name: a reviewer approves what is validated
    input:
      subject: {id: noor, roles: [reviewer]}
      action: approve
      resource: {type: pattern_lifecycle, owner: kai, attributes: {state: VALIDATED}}
    expect: {effect: allow, code: validate}
  - name: but not what is only proposed
    input:
      subject: {id: noor, roles: [reviewer]}
      action: approve
      resource: {type: pattern_lifecycle, owner: kai, attributes: {state: PROPOSED}}
    expect: {effect: no_rule}
  - name: roles add up
    input: {subject: {id: noor, roles: [reviewer, agent]}, action: propose, resource: pattern_lifecycle}
    expect: {effect: allow, evaluated: [reviewer, agent], matched: [agent]}
