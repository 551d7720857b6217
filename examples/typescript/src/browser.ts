import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";

import { ask, bearer, describe } from "./ask.js";

const form = document.querySelector("form")!;
const output = document.querySelector("output")!;

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const fields = new FormData(form);
  const createTransport = fields.get("protocol") === "gRPC-Web" ? createGrpcWebTransport : createConnectTransport;
  const transport = createTransport({
    baseUrl: String(fields.get("server")),
    interceptors: [bearer(String(fields.get("token")))],
  });
  output.value = "";
  output.value = await ask(transport).then((lines) => lines.join("\n"), describe);
});
