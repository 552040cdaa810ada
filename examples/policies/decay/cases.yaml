slot: eviction
policy: decay
config: config.yaml
cases:
  - name: importance halves each week
    input:
      time: "2026-01-22T00:00:00Z"
      nodes:
        - {id: three-weeks, importance: 0.8, created_at: "2026-01-01T00:00:00Z"}
        - {id: one-week, importance: 0.8, created_at: "2026-01-15T00:00:00Z"}
        - {id: new, importance: 0.3}
    expect:
      order: [three-weeks, new, one-week]
      scores: {three-weeks: 0.1, one-week: 0.4, new: 0.3}
