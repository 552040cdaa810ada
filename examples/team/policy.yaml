# Config of the stock `roles` policy.
roles:
  reader:
    grants:
      notes: [read, search]
      drafts: [read, search]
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
