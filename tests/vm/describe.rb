# Prints, as JSON, what Vagrant makes of the Vagrantfile for one provider. Needs Debian's vagrant, but no hypervisor.
require "json"
require "vagrant"

RbConfig::CONFIG["host_cpu"] = ENV.fetch("DESCRIBE_CPU", "x86_64")
provider = ARGV.fetch(0).to_sym
environment = Vagrant::Environment.new
config = environment.vagrantfile.machine_config(:default, provider, environment.boxes, nil, false)[:config]
vm = config.vm
if ENV.key?("DESCRIBE_UP") # What runs before `vagrant up`, for a machine that is new or halted.
  known = Struct.new(:id, :config, :provider_name).new(ENV["DESCRIBE_UP"] == "new" ? nil : "id", config, provider)
  config.trigger.before_triggers.each { |trigger| trigger.ruby_block.call(environment, known) }
end
machine = vm.get_provider_config(provider)
puts JSON.generate(
  box: vm.box,
  box_url: vm.box_url,
  ports: vm.networks.map { |_, network| network.slice(:host_ip, :host, :guest) },
  folders: vm.synced_folders.values.map { |folder| folder.slice(:hostpath, :guestpath, :type) },
  provision: vm.provisioners.map { |step| [step.config.inline, *step.config.args] },
  options: provider == :virtualbox ? machine.customizations.map { |_, command| command.drop(2).join(" ") } : nil
)
