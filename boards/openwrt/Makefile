# The OpenWrt package. docs/boards.md says how to build it.

include $(TOPDIR)/rules.mk

PKG_NAME:=manetd
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT OR Apache-2.0
PKG_LICENSE_FILES:=LICENSE-MIT LICENSE-APACHE
PKG_BUILD_DEPENDS:=rust/host
PKG_BUILD_PARALLEL:=1

# This folder is linked into the build system from a checkout of the source.
MANETD_SOURCE:=$(realpath $(CURDIR)/../..)
RUST_PKG_FEATURES:=small

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/rust/rust-package.mk

CARGO_PKG_PROFILE:=small

define Package/manetd
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=On-demand mesh routing (AODV) with lossless failover
  DEPENDS:=$(RUST_ARCH_DEPENDS) +kmod-tun +kmod-nft-core +kmod-nft-netdev +kmod-nfnetlink-log
endef

define Package/manetd/description
  manetd speaks AODV (RFC 3561), with multipath, battery-aware routes and local
  repair. manetctl asks a running daemon.
endef

define Package/manetd/conffiles
/etc/config/manetd
/etc/manetd/
endef

define Build/Prepare
	mkdir -p $(PKG_BUILD_DIR)
	$(CP) $(addprefix $(MANETD_SOURCE)/,Cargo.* LICENSE-* README.md build.rs examples src tests) $(PKG_BUILD_DIR)
endef

define Build/Compile
	$(call Build/Compile/Cargo,,--no-default-features)
endef

define Package/manetd/install
	$(INSTALL_DIR) $(1)/usr/sbin $(1)/etc/config $(1)/etc/init.d $(1)/etc/manetd
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/bin/manetd $(PKG_INSTALL_DIR)/bin/manetctl $(1)/usr/sbin
	$(INSTALL_CONF) ./files/manetd.config $(1)/etc/config/manetd
	$(INSTALL_BIN) ./files/manetd.init $(1)/etc/init.d/manetd
endef

$(eval $(call BuildPackage,manetd))
