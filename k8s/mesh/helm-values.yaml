# For the istiod chart. It does not set meshConfig.extensionProviders, because Helm would replace your list.
pilot:
  env:
    SHARED_MESH_CONFIG: postern-mesh
