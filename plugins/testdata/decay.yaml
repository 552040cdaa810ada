slot: eviction
policy: decay
cases:
  - name: the half-life is 30 days, and the future does not add
    input: &nodes
      time: "2026-01-31T00:00:00Z"
      nodes:
        - {id: month, importance: 1, created_at: "2026-01-01T00:00:00Z"}
        - {id: future, importance: 0.6, created_at: "2027-01-01T00:00:00Z"}
    expect: {scores: {month: 0.5, future: 0.6}}
  - {config: {half_life: 15d}, input: *nodes, expect: {scores: {month: 0.25}}}
  - {config: {half_life: 240h}, input: *nodes, expect: {scores: {month: 0.125}}}
  - {config: {half_life: 7.5 Days}, input: *nodes, expect: {scores: {month: 0.0625}}}
  - {config: {half_life: 1ms}, input: *nodes, expect: {scores: {month: 0}}}
  - {config: {half_life: 0s}, expect: {config_error: no positive duration}}
  - {config: {half_life: -1h}, expect: {config_error: no positive duration}}
  - {config: {half_life: "30"}, expect: {config_error: no positive duration}}
  - {config: {half_life: 30}, expect: {config_error: "half_life: must be a string"}}
