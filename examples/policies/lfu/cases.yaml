slot: eviction
policy: lfu
cases:
  - name: the least read goes first, however lately
    input:
      nodes:
        - {id: once-popular, created_at: "2024-03-01T00:00:00Z", last_accessed_at: "2025-03-01T00:00:00Z", access_count: 900}
        - {id: read-today, created_at: "2024-01-01T00:00:00Z", last_accessed_at: "2026-01-05T09:00:00Z", access_count: 1}
        - {id: never-read, importance: 1}
    expect: {order: [never-read, read-today, once-popular]}
