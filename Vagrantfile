# A VM for the emulation: `vagrant up`, then `vagrant ssh -c leoctl-demo`. See docs/vagrant.md.

require "digest"

setting = lambda do |name, default, range|
  value = Integer(ENV.fetch(name, default.to_s), 10, exception: false)
  abort "#{name}: must be a whole number from #{range.min} to #{range.max}" unless range.cover?(value)
  value
end
cores = setting.call("LEOCTL_CORES", 2, 1..256)
memory_mb = setting.call("LEOCTL_MEMORY_MB", 4096, 1024..1_048_576)
port = setting.call("LEOCTL_PORT", 8642, 1024..65_535)

# Ubuntu hosts this one itself. It is the last that it made, for VirtualBox on x86-64 only.
ubuntu_url = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
on_arm = RbConfig::CONFIG["host_cpu"].match?(/arm|aarch/)
checkout = __dir__

# No registry is asked, unless LEOCTL_BOX alone names a box that Vagrant does not hold yet.
choose_box = lambda do |config, provider|
  name, url = ENV.values_at("LEOCTL_BOX", "LEOCTL_BOX_URL").map { |value| value unless value.to_s.empty? }
  built = File.join(checkout, "leoctl-#{provider}.box")
  url ||= built if !name && File.file?(built)
  url ||= ubuntu_url if !name && provider == "virtualbox" && !on_arm
  file = url && File.expand_path(url, checkout)
  url = file if file && File.file?(file)
  # Vagrant never looks at the address of a name that it holds, so another address or build gets another name.
  source = [url, (File.mtime(url).to_i if url && url == file)].join
  config.vm.box = name || "leoctl-#{Digest::SHA256.hexdigest(source)[0, 8]}"
  config.vm.box_url = url
  next if name || url

  config.trigger.before :up do |trigger|
    trigger.ruby do |_, machine|
      next if machine.id # It needs its box no more.

      abort "No distribution hosts a box for #{provider} on this machine. On Debian, build one with " \
            "`sudo scripts/build-box`; or set LEOCTL_BOX_URL; or do without Vagrant. See docs/vagrant.md."
    end
  end
end

Vagrant.require_version ">= 2.3"

Vagrant.configure("2") do |config|
  config.vm.hostname = "leoctl"
  config.vm.synced_folder ".", "/vagrant"
  # The same number on both sides, so that the URL which the guest prints works on the host.
  config.vm.network "forwarded_port", id: "dashboard", guest: port, host: port, host_ip: "127.0.0.1"

  config.vm.provider "virtualbox" do |machine, override|
    choose_box.call(override, "virtualbox")
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    choose_box.call(override, "libvirt")
    # rsync would leave the results in the guest, and NFS needs a server on the host.
    override.vm.synced_folder ".", "/vagrant", type: "virtiofs"
    machine.memorybacking :source, type: "memfd"
    machine.memorybacking :access, mode: "shared"
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "parallels" do |machine, override|
    choose_box.call(override, "parallels")
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "vmware_desktop" do |machine, override|
    choose_box.call(override, "vmware_desktop")
    machine.vmx["numvcpus"] = cores.to_s
    machine.vmx["memsize"] = memory_mb.to_s
  end

  config.vm.provision "shell", inline: 'bash /vagrant/scripts/vm/provision "$1"', args: [port.to_s]
  config.vm.post_up_message = "Run the demo with: vagrant ssh -c leoctl-demo"
end
