roles:
  staff:
    grants:
      handbook: [read, search]
      notes: [read:own, write:own, delete:own]
  support:
    inherits: [staff]
    grants:
      tickets: [read, search, write, escalate]
  archivist:
    grants:
      "*": [read, export, admin]
  auditor:
    grants:
      system: [read]
