# Which policies match. Each is named for what it states.
slot: rbac
policy: acl
config:
  policies:
    - {effect: allow, name: user, match: {principal: {is_user: true}}}
    - {effect: allow, name: unknown, match: {principal: {unknown: true}}}
    - {effect: allow, name: system, match: {principal: {system: true}}}
    - {effect: allow, name: webhook, match: {principal: {webhook: "*"}}}
    - {effect: allow, name: stripe, match: {principal: {webhook: stripe}}}
    - {effect: allow, name: atlas, match: {principal: {agent: [atlas, atlas_*]}}}
    - {effect: allow, name: person, match: {principal: {person_id: p1}}}
    - {effect: allow, name: family, match: {principal: {relationship: [partner, parent], is_user: false}}}
    - {effect: allow, name: tags, match: {principal: {tags: [work, trusted]}}}
    - {effect: allow, name: channel-or-account, match: {conditions: [{channel: sms}, {account: biz}]}}
    - {effect: allow, name: guild-and-peer, match: {conditions: [{guild: 987654321098765432, peer_kind: group, peer_id: 42}]}}
    - {effect: allow, name: sender, match: {conditions: [{sender: "*@example.com"}]}}
    - {effect: allow, name: hook, match: {conditions: [{hook_id: h1, event_id: "*", event_type: "invoice.*"}]}}
    - {effect: allow, name: p2-on-irc, match: {principal: {person_id: p2}, conditions: [{channel: irc}]}}
    - {effect: allow, name: night, match: {conditions: [{time: "23:00-06:00"}]}}
    - {effect: allow, name: evening, match: {conditions: [{time: "18:00-24:00"}]}}
    - {effect: allow, name: weekend, match: {conditions: [{time: Weekends}]}}
    - {effect: allow, name: fax-on-weekdays, match: {conditions: [{channel: fax, time: weekdays}]}}
    - {effect: deny, name: "off", enabled: false, description: would deny everyone}
cases:
  - {input: {action: message, subject: {type: known}}, expect: {matched: [], effect: no_rule, code: no_match}}
  - {input: {action: message, subject: {type: owner}}, expect: {matched: [user], effect: allow}}
  - {input: {action: message, subject: {type: Unknown}}, expect: {matched: [unknown]}}
  - {input: {action: message, subject: {type: system}}, expect: {matched: [system]}}
  - {input: {action: message, subject: {type: webhook}}, expect: {matched: [webhook]}}
  - {input: {action: message, subject: {type: webhook, id: stripe}}, expect: {matched: [webhook, stripe]}}
  - {input: {action: message, subject: {type: agent, id: stripe}}, expect: {matched: []}}
  - {input: {action: message, subject: {type: agent, id: atlas_2}}, expect: {matched: [atlas]}}
  - {input: {action: message, subject: {type: known, id: atlas}}, expect: {matched: []}}
  - {input: {action: message, subject: {type: known, id: p1}}, expect: {matched: [person]}}
  - {input: {action: message, subject: {type: known, attributes: {relationship: parent}}}, expect: {matched: [family]}}
  - {input: {action: message, subject: {type: owner, attributes: {relationship: parent}}}, expect: {matched: [user]}}
  - {input: {action: message, subject: {attributes: {tags: [trusted, x, work]}}}, expect: {matched: [tags]}}
  - {input: {action: message, subject: {attributes: {tags: "work, trusted"}}}, expect: {matched: [tags]}}
  - {input: {action: message, subject: {attributes: {tags: [work]}}}, expect: {matched: []}}
  - {input: {action: message, context: {channel: sms}}, expect: {matched: [channel-or-account]}}
  - {input: {action: message, context: {channel: mail, account: biz}}, expect: {matched: [channel-or-account]}}
  - {input: {action: message, context: {guild: "987654321098765432", peer_kind: group, peer_id: 42}}, expect: {matched: [guild-and-peer]}}
  - {input: {action: message, context: {guild: "987654321098765433", peer_kind: group, peer_id: 42}}, expect: {matched: []}}
  - {input: {action: message, context: {sender: a@example.com}}, expect: {matched: [sender]}}
  - {input: {action: message, context: {sender: a@example.com.evil}}, expect: {matched: []}}
  - {input: {action: message, context: {hook_id: h1, event_id: e, event_type: invoice.paid}}, expect: {matched: [hook]}}
  - {input: {action: message, context: {hook_id: h1, event_type: invoice.paid}}, expect: {matched: []}}
  - {input: {action: message, subject: p2, context: {channel: irc}}, expect: {matched: [p2-on-irc]}}
  - {input: {action: message, subject: p2}, expect: {matched: []}}
  - {input: {action: message, subject: p3, context: {channel: irc}}, expect: {matched: []}}
  - {input: {action: message, time: "2026-01-05T22:59:59Z"}, expect: {matched: [evening]}}
  - {input: {action: message, time: "2026-01-05T23:00:00Z"}, expect: {matched: [evening, night]}}
  - {input: {action: message, time: "2026-01-06T00:00:00Z"}, expect: {matched: [night]}}
  - {input: {action: message, time: "2026-01-06T05:59:59Z"}, expect: {matched: [night]}}
  - {input: {action: message, time: "2026-01-06T06:00:00Z"}, expect: {matched: []}}
  - name: the hour and the day are the host's, not UTC's
    input: {action: message, context: {channel: fax}, time: "2026-01-10T05:00:00+09:00"}
    expect: {matched: [night, weekend]}
  - {input: {action: message, context: {channel: fax}, time: "2026-01-09T17:00:00-08:00"}, expect: {matched: [fax-on-weekdays]}}
  - {input: {action: message, time: "2026-01-11T12:00:00Z"}, expect: {matched: [weekend]}}

  - {config: {}, input: {action: message}, expect: {effect: no_rule, evaluated: []}}
  - {config: {policies: [{effect: allow}]}, expect: {config_error: needs a name}}
  - {config: {policies: [{name: a, effect: allow}, {name: a, effect: deny}]}, expect: {config_error: two policies are named}}
  - {config: {policies: [{name: a}]}, expect: {config_error: effect must be allow or deny}}
  - {config: {policies: [{name: a, effect: allow, match: {principal: {is_usr: true}}}]}, expect: {config_error: 'did you mean "is_user"?'}}
  - {config: {policies: [{name: a, effect: allow, match: {principal: {relationship: }}}]}, expect: {config_error: "relationship: has no value"}}
  - {config: {policies: [{name: a, effect: allow, match: {principal: {webhook: }}}]}, expect: {config_error: "webhook: has no value"}}
  - {config: {policies: [{name: a, effect: allow, match: {principal: {tags: []}}}]}, expect: {config_error: tags is empty}}
  - {config: {policies: [{name: a, effect: allow, match: {conditions: [{}]}}]}, expect: {config_error: "conditions[0] is empty"}}
  - {config: {policies: [{name: a, effect: allow, match: {conditions: [{channel: ""}]}}]}, expect: {config_error: "conditions[0].channel: must be a name"}}
  - {config: {policies: [{name: a, effect: allow, match: {conditions: [{time: "9-17"}]}}]}, expect: {config_error: "conditions[0].time"}}
  - {config: {policies: [{name: a, effect: allow, match: {conditions: [{time: "22:00-25:00"}]}}]}, expect: {config_error: or a range}}
  - {config: {policies: [{name: a, effect: allow, match: {conditions: [{time: "09:00-09:00"}]}}]}, expect: {config_error: ends as it starts}}
  - {config: {policies: [null]}, expect: {config_error: "policies[0]: has no value"}}
