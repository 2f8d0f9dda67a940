// oidc-provider as an authorization server. Arguments: its folder, the clients as JSON, and
// the TLS options of its second port, which asks for a client certificate.
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

const [folder, clients, tls] = process.argv.slice(2);
const entry = createRequire(`${folder}/`).resolve("oidc-provider");
const { default: Provider } = await import(pathToFileURL(entry));

const secure = createTlsServer({ ...JSON.parse(tls), requestCert: true, rejectUnauthorized: false });
await once(secure.listen(0, "127.0.0.1"), "listening");

const server = createServer().listen(0, "127.0.0.1", () => {
  const url = `http://127.0.0.1:${server.address().port}`;
  const provider = new Provider(url, {
    clientDefaults: {
      grant_types: ["client_credentials"],
      response_types: [],
      id_token_signed_response_alg: "RS256",
    },
    clients: JSON.parse(clients),
    clientAuthMethods: [
      "client_secret_basic",
      "client_secret_post",
      "private_key_jwt",
      "tls_client_auth",
      "self_signed_tls_client_auth",
    ],
    scopes: ["slices:create", "slices:delete", "billing"],
    features: {
      clientCredentials: { enabled: true },
      devInteractions: { enabled: false },
      introspection: { enabled: true, allowedPolicy: () => true },
      mTLS: {
        enabled: true,
        tlsClientAuth: true,
        selfSignedTlsClientAuth: true,
        getCertificate: ({ socket }) => socket.getPeerX509Certificate?.(),
        certificateAuthorized: ({ socket }) => socket.authorized,
        certificateSubjectMatches: ({ socket }, _, name) =>
          socket.getPeerX509Certificate().checkHost(name) === name,
      },
      revocation: { enabled: true },
    },
    ttl: { ClientCredentials: (_, __, { clientId }) => (clientId === "brief" ? 4 : 600) },
  });
  server.on("request", provider.callback());
  secure.on("request", provider.callback());
  console.log(`listening at ${url} https://127.0.0.1:${secure.address().port}`);
});
// It ends with the tests, however they end.
process.stdin.resume().on("end", () => process.exit());
