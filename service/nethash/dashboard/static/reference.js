// The routes are below this page's folder. Behind a path prefix the host's root is someone else's,
// and must not get the key.
const base = new URL(".", location.href).href.replace(/\/$/, "");
fetch("openapi.json")
  .then((response) => response.json())
  .then((spec) =>
    // Without validatorUrl: null, Swagger UI would send the document's address to another host.
    SwaggerUIBundle({
      spec: { ...spec, servers: [{ url: base }] },
      dom_id: "#reference",
      validatorUrl: null,
    }),
  );
