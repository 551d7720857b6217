tests:
  - name: an admin writes any archived record
    subject: user:bob
    action: write
    resource: {tenant: certification, type: record, name: record-9, attributes: {status: archived}}
    expect: allow
  - name: but not an active one
    subject: user:bob
    action: write
    resource: {tenant: certification, name: record-1}
    expect: deny
  - name: an editor deletes a todo of their own
    subject: user:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
    action: can_delete_todo
    resource: {tenant: todo, type: todo, name: "1", attributes: {ownerID: morty@the-citadel.com}}
    expect: allow
  - name: and none whose owner is not sent
    subject: user:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
    action: can_delete_todo
    resource: {tenant: todo, type: todo, name: "1"}
    expect: deny
  - name: a manager edits a record of the department
    subject: user:alice
    action: edit
    resource: {tenant: search, name: "110"}
    expect: allow
  - name: and none of another
    subject: user:alice
    action: edit
    resource: {tenant: search, name: "102"}
    expect: deny
