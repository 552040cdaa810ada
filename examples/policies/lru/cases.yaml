slot: eviction
policy: lru
cases:
  - name: the longest unused goes first; creating, writing and reading are all use
    input:
      nodes:
        - {id: read-today, created_at: "2024-01-01T00:00:00Z", last_accessed_at: "2026-01-05T09:00:00Z", access_count: 1}
        - {id: written-yesterday, created_at: "2024-02-01T00:00:00Z", updated_at: "2026-01-04T09:00:00Z"}
        - {id: once-popular, created_at: "2024-03-01T00:00:00Z", last_accessed_at: "2025-03-01T00:00:00Z", access_count: 900}
        - {id: never-read, created_at: "2025-06-01T00:00:00Z", importance: 1}
    expect: {order: [once-popular, never-read, written-yesterday, read-today]}
