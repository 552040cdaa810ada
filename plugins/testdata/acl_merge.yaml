# What the policies that match add up to. Each matches the tag of its name.
slot: rbac
policy: acl
config:
  policies:
    - {name: silent, match: {principal: {tags: silent}}, effect: allow, priority: 99}
    - name: all
      match: {principal: {tags: all}}
      effect: ALLOW
      permissions: {tools: "*", credentials: "*", data: Full}
      session: {persona: butler, key: main}
      modifiers: {queue: steer, tone: warm}
      priority: 10
    - name: some
      match: {principal: {tags: some}}
      effect: allow
      permissions:
        tools: {allow: [shell, web_*], deny: [web_post]}
        credentials: [github, google_*]
        data: restricted
      session: {key: "{channel}:{principal.name}"}
      modifiers: {queue: collect}
      priority: 20
    - name: other
      match: {principal: {tags: other}}
      effect: allow
      permissions:
        tools: {allow: [weather], deny: [shell, credentials_*]}
        credentials: [google_mail, slack]
      session: {persona: clerk, key: other}
      priority: 10
    - {name: only-named, match: {principal: {tags: only-named}}, effect: allow, permissions: {tools: {allow: [search], deny: ["*"]}}}
    - {name: nothing, match: {principal: {tags: nothing}}, effect: allow, permissions: {credentials: [], data: none}}
    - {name: blocked, match: {principal: {tags: blocked}}, effect: deny, priority: -1}
cases:
  - name: what no policy states is not given
    input: {action: message, subject: {attributes: {tags: silent}}}
    expect:
      effect: allow
      outputs: {tools_allowed: [], tools_denied: [], credentials_allowed: [], data_access: none, persona: , session_key: , modifiers: }
  - name: a policy that does not state a field has no say in it
    input: {action: message, subject: {attributes: {tags: "silent,all"}}}
    expect:
      outputs: {tools_allowed: ["*"], credentials_allowed: ["*"], data_access: full, persona: butler, session_key: main}
  - name: the highest priority that states each part of the session gives it
    input: {action: message, subject: {attributes: {tags: "all,some", name: noor}}, context: {channel: sms}}
    expect:
      outputs:
        credentials_allowed: [github, google_*]
        data_access: restricted
        persona: butler
        session_key: "sms:noor"
        modifiers: {queue: collect, tone: warm}
  - name: a key with a hole is not given, nor replaced by a lower one
    input: {action: message, subject: {attributes: {tags: "all,some"}}, context: {channel: sms}}
    expect: {effect: allow, outputs: {session_key: }}
  - name: among equal priorities the first in the file gives it
    input: {action: message, subject: {attributes: {tags: "other,all"}}}
    expect: {outputs: {persona: butler, session_key: main}}
  - name: tools are united, less the denied, and credentials intersected
    input: {action: message, subject: {attributes: {tags: "some,other"}}}
    expect:
      outputs:
        tools_allowed: [web_*, weather]
        tools_denied: [web_post, shell, credentials_*]
        credentials_allowed: [google_mail]
  - name: an empty list and none are statements
    input: {action: message, subject: {attributes: {tags: "all,nothing"}}}
    expect: {outputs: {credentials_allowed: [], data_access: none}}
  - name: a deny of everything leaves what is allowed by name
    input: {action: message, subject: {attributes: {tags: "all,only-named"}}}
    expect: {outputs: {tools_allowed: [search], tools_denied: ["*"]}}
  - name: any deny wins, and gives no outputs
    input: {action: message, subject: {attributes: {tags: "all,blocked"}}}
    expect:
      effect: deny
      evaluated: [silent, all, some, other, only-named, nothing, blocked]
      matched: [all, blocked]
      denied: [blocked]
      outputs: {tools_allowed: }

  - {input: {action: use, resource: tool/anything, subject: {attributes: {tags: all}}}, expect: {effect: allow}}
  - {input: {action: use, resource: tool/anything, subject: {attributes: {tags: "all,blocked"}}}, expect: {effect: deny}}
  - {input: {action: use, resource: tool/anything, subject: {attributes: {tags: silent}}}, expect: {effect: no_rule}}
  - {input: {action: use, resource: tool/web_get, subject: {attributes: {tags: some}}}, expect: {effect: allow}}
  - {input: {action: use, resource: tool/web, subject: {attributes: {tags: some}}}, expect: {effect: no_rule}}
  - {input: {action: use, resource: tool/web_post, subject: {attributes: {tags: some}}}, expect: {effect: deny, denied: [some]}}
  - {input: {action: use, resource: tool/shell, subject: {attributes: {tags: "some,other"}}}, expect: {effect: deny, denied: [other]}}
  - {input: {action: use, resource: tool/credentials_get, subject: {attributes: {tags: "all,other"}}}, expect: {effect: deny}}
  - {input: {action: use, resource: tool/search, subject: {attributes: {tags: "all,only-named"}}}, expect: {effect: allow}}
  - {input: {action: use, resource: tool/shell, subject: {attributes: {tags: "all,only-named"}}}, expect: {effect: deny, denied: [only-named]}}
  - {input: {action: use, resource: tool/*, subject: {attributes: {tags: "all,only-named"}}}, expect: {effect: deny}}
  - {input: {action: use, resource: tool/weather, subject: {attributes: {tags: "other,only-named"}}}, expect: {effect: allow}}
  - {input: {action: use, resource: tool, subject: {attributes: {tags: all}}}, expect: {effect: no_rule}}
  - {input: {action: use, resource: credential/bank, subject: {attributes: {tags: all}}}, expect: {effect: allow}}
  - {input: {action: use, resource: credential/bank, subject: {attributes: {tags: silent}}}, expect: {effect: no_rule}}
  - {input: {action: use, resource: credential/google_mail, subject: {attributes: {tags: "some,other"}}}, expect: {effect: allow}}
  - {input: {action: use, resource: credential/github, subject: {attributes: {tags: "some,other"}}}, expect: {effect: no_rule}}
  - {input: {action: read, resource: docs/1, subject: {attributes: {tags: all}}}, expect: {effect: no_rule, code: unknown_action}}

  - name: modifiers may be flags
    config: {policies: [{name: a, effect: allow, modifiers: [quiet, slow]}, {name: b, effect: allow, modifiers: [slow, terse]}]}
    input: {action: message}
    expect: {outputs: {modifiers: [quiet, slow, terse]}}
  - {config: {policies: [{name: a, effect: allow, modifiers: [x]}, {name: b, effect: allow, modifiers: {y: 1}}]}, expect: {config_error: a map in every policy}}
  - {config: {policies: [{name: a, effect: allow, modifiers: quiet}]}, expect: {config_error: "modifiers: must be a map"}}
  - {config: {policies: [{name: a, effect: allow, permissions: {data: most}}]}, expect: {config_error: "full, restricted or none"}}
  - {config: {policies: [{name: a, effect: allow, permissions: {tools: {denny: [shell]}}}]}, expect: {config_error: 'tools: unknown key "denny"'}}
  - {config: {policies: [{name: a, effect: allow, permissions: {credentials: ["*_key"]}}]}, expect: {config_error: only at its end}}
  - {config: {policies: [{name: a, effect: deny, permissions: {tools: [shell]}}]}, expect: {config_error: a deny refuses everything}}
  - {config: {policies: [{name: a, effect: allow, session: {key: "{chanel}"}}]}, expect: {config_error: "unknown placeholder {chanel}"}}
  - {config: {policies: [{name: a, effect: allow, session: {key: "{channel"}}]}, expect: {config_error: without its partner}}
