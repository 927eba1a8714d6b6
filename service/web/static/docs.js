// Without `validatorUrl: null`, Swagger UI may send the address of the schema to a public validator.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", deepLinking: true, validatorUrl: null });
