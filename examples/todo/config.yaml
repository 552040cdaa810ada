# The roles and users of the todo scenario of the OpenID AuthZEN working group.
roles:
  viewer:
    any: [can_read_user, can_read_todos]
  editor:
    any: [can_read_user, can_read_todos, can_create_todo]
    own: [can_update_todo, can_delete_todo]
  # These two are held together with editor.
  admin:
    any: [can_delete_todo]
  evil_genius:
    any: [can_update_todo]
users:
  CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs:
    address: rick@the-citadel.com
    roles: [editor, admin, evil_genius]
  CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs:
    address: morty@the-citadel.com
    roles: [editor]
  CiRmZDI2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs:
    address: summer@the-smiths.com
    roles: [editor]
  CiRmZDM2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs:
    address: beth@the-smiths.com
    roles: [viewer]
  CiRmZDQ2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs:
    address: jerry@the-smiths.com
    roles: [viewer]
