# policy.yaml with one change: a draft is read only by its owner.
roles:
  reader:
    grants:
      notes: [read, search]
      drafts: ["read:own", "search:own"]
  writer:
    inherits: [reader]
    grants:
      notes: [write]
      drafts: ["write:own", "delete:own"]
  auditor:
    grants:
      system: [read]
  admin:
    grants:
      "*": [read, search, export, write, delete, admin]
